blueprint:
  name: cellgraph battery alerts
  description: >
    Tells you when a problem of the battery begins and when it ends, and when cellgraph
    stops reporting.
  domain: automation
  homeassistant:
    min_version: 2024.10.0
  input:
    status:
      name: Status
      description: The Status sensor of a pack, or of a bank, which covers all its packs.
      selector:
        entity:
          filter: {integration: mqtt, domain: sensor}
    silence_minutes:
      name: Silence
      description: How long cellgraph may be away before you are told.
      default: 5
      selector:
        number: {min: 0, max: 1440, unit_of_measurement: min, mode: box}
    send:
      name: Notification
      description: >
        What to do with `{{ title }}` and `{{ message }}`. For a phone, choose its
        `notify.mobile_app_…` action.
      default:
        - action: persistent_notification.create
          data: {title: "{{ title }}", message: "{{ message }}"}
      selector:
        action:

mode: queued
max: 20

triggers:
  - {trigger: state, id: change, entity_id: !input status, attribute: problems}
  - trigger: state
    id: silence
    entity_id: !input status
    to: unavailable
    for: {minutes: !input silence_minutes}

variables:
  silence_minutes: !input silence_minutes
  title: "{{ trigger.to_state.name if trigger.to_state else 'cellgraph' }}"
  message: >-
    {% set old, new = trigger.from_state, trigger.to_state %}
    {% set before = old.attributes.get('problems') if old else none %}
    {% set after = new.attributes.get('problems') if new else none %}
    {% if trigger.id == 'silence' %}
      cellgraph reports nothing. Check its computer, and the link to the BMS.
    {% elif after is none %}
    {% elif before is not none %}
      {% for name, advice in after.items() if name not in before %}{{ name }}. {{ advice }} {% endfor -%}
      {% for name in before if name not in after %}Over: {{ name }}. {% endfor %}
    {% elif old and old.state == 'unavailable'
       and (new.last_changed - old.last_changed).total_seconds() >= 60 * silence_minutes %}
      cellgraph reports again: {{ new.state }}.
    {% elif new.attributes.get('severity') == 'fault' %}
      {% for name, advice in after.items() %}{{ name }}. {{ advice }} {% endfor %}
    {% endif %}

conditions:
  - "{{ message | trim != '' }}"

actions: !input send
