# The texts on the add-on's Configuration tab.
configuration:
  source:
    name: Where the battery is
    description: With home-assistant, any BMS whose cell voltages it shows is read, with its history.
  address:
    name: Address
    description: >-
      The ESPHome node, the Bluetooth address or the MQTT broker; several with commas between.
      Leave it out for Home Assistant and its own broker, or to list the BMSs on Bluetooth in the log.
  username:
    name: User name
    description: Only for an MQTT broker of your own.
  password:
    name: Password or key
    description: ESPHome's encryption key, or the password of the BMS or the broker.
  battery:
    name: Which battery
    description: The log lists those found. For packs in parallel, name several with commas, or all.
  chemistry:
    name: Chemistry
    description: LiFePO4 is lfp. Take nmc for NCA too.
  cell_capacity_ah:
    name: Nameplate of one cell, in Ah
    description: For unlike packs in parallel, give one for each, such as 280,314.
  parallel:
    name: Cells in parallel within a pack
  max_charge_a:
    name: Highest charge current of one cell, in A
    description: From its data sheet. Without it, the limit is a guess.
  max_discharge_a:
    name: Highest discharge current of one cell, in A
  cells:
    name: Cells in series
    description: Needed only if the BMS gives no cell voltages.
  current_sign:
    name: What a positive current means
    description: Needed only if the log says that the sign is unchecked.
  entities:
    name: Make entities
    description: Publishes the estimates to Home Assistant, if it has an MQTT broker.
  state_name:
    name: Name of the state
    description: Type a new name to learn afresh and import the history again. The old state is kept.
  gateway_arguments:
    name: Further arguments of the gateway
    description: Such as stale_s:=200 for a slow one, or source:=venus and device:=PORTAL_ID.
  launch_arguments:
    name: Further launch arguments
    description: Such as full_v:=3.45.
