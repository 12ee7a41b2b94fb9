# The container image, which is also the Home Assistant add-on; see docs/setup.md.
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
 && quiet="monitor:=false endpoint:=tcp://127.0.0.1:19872" \
 && cellgraph launch home cell:=generic_lfp cells:=4 days:=2 state_dir:=/tmp/lfp $quiet \
 && cellgraph launch home cell:=generic_nmc cells:=4 days:=2 state_dir:=/tmp/nmc $quiet \
 && cellgraph launch sim cell:=generic_lfp cells:=2 speed:=0 duration_s:=60 $quiet \
 && rm -r /tmp/lfp /tmp/nmc \
 && chmod -R a+rwX "$NUMBA_CACHE_DIR"

WORKDIR /data
VOLUME /data
EXPOSE 9880
ENTRYPOINT ["python", "-P", "-m", "cellgraph.cli.container"]
