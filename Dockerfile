# The container image, which is also the Home Assistant add-on; see docs/container.md.
# Any base will do that has Python 3.12 or later with venv, and glibc.
ARG BASE=docker.io/library/python:3.13-slim
FROM $BASE

# Code for a generic processor, so that what is compiled here is taken on any other machine.
ENV PATH=/opt/cellgraph/bin:$PATH \
    NUMBA_CACHE_DIR=/opt/cellgraph/compiled \
    NUMBA_CPU_NAME=generic \
    NUMBA_CPU_FEATURES="" \
    PYTHONUNBUFFERED=1

ARG EXTRAS=bluetooth,can,dashboard,esphome,home_assistant,i2c,mqtt,notify,prometheus,record,serial
COPY . /source
RUN python3 -m venv /opt/cellgraph && pip install --no-cache-dir "/source[$EXTRAS]"

# numba ties its cache to the sources' times, of which an image keeps only whole seconds.
# It uses no cache that it cannot write, so any user may.
RUN package=$(echo /opt/cellgraph/lib/python3*/site-packages/cellgraph) \
 && find "$package" -name '*.py' -exec touch -d 2020-01-01 {} + \
 && python -m compileall -q "$package" \
 && for cell in generic_lfp generic_nmc; do \
      cellgraph launch home cell:=$cell cells:=4 days:=2 monitor:=false state_dir:=/tmp/$cell \
        endpoint:=tcp://127.0.0.1:19872 \
      && rm -r /tmp/$cell || exit 1; \
    done \
 && chmod -R a+rwX "$NUMBA_CACHE_DIR"

WORKDIR /data
VOLUME /data
EXPOSE 9880
ENTRYPOINT ["python", "-P", "-m", "cellgraph.cli.container"]
