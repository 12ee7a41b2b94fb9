# Other projects' real programs, for `make test-peers`. Each file in requirements/ becomes a
# virtual environment of that name in PEERS.
PEERS ?= $(CURDIR)/build/peers
export PEERS
PEER_NAMES := $(basename $(notdir $(wildcard tests/peers/requirements/*.txt)))

# Home Assistant needs Python 3.14. Where there is none on PATH, micromamba brings one.
NEW_PYTHON ?= $(or $(shell command -v python3.14),$(PEERS)/python/bin/python3.14)

peers: $(PEER_NAMES:%=$(PEERS)/%/.ready)

$(PEERS)/python/bin/python3.14:
	@command -v micromamba >/dev/null || { echo "The peers need Python 3.14: put python3.14 or" \
	  "micromamba on PATH, or give NEW_PYTHON=/path/to/python3.14." >&2; exit 1; }
	micromamba create -q -y -p $(PEERS)/python -c conda-forge 'python>=3.14.2,<3.15'

PEER_PYTHON = $(NEW_PYTHON)
$(PEERS)/ros2/.ready: PEER_PYTHON = $(PYTHON)

$(PEERS)/%/.ready: tests/peers/requirements/%.txt | $(NEW_PYTHON)
	$(PEER_PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install -q -r $<
	touch $@

# aiobmsble's recorded frames are only in its source package.
peers: $(PEERS)/bluetooth/source
$(PEERS)/bluetooth/source: $(PEERS)/bluetooth/.ready
	$(@D)/bin/pip download -q --no-deps --no-binary aiobmsble -d $(@D) \
	  "$$($(@D)/bin/pip freeze | grep '^aiobmsble==')"
	mkdir -p $@ && tar -xmf $(@D)/aiobmsble-*.tar.gz -C $@ --strip-components 1
