ARG BASE=python:3.12-slim

FROM $BASE AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY service service
COPY migrations migrations
RUN python -m venv /opt/polyarm && /opt/polyarm/bin/pip install --no-cache-dir ".[files]"
# Compiled here, for any processor of this architecture, so that no container has to.
RUN NUMBA_CPU_NAME=generic /opt/polyarm/bin/python -c \
    "from polyarm.engine.warmup import warm_up; warm_up(alone=True)"

FROM $BASE
RUN useradd --uid 10001 --create-home --home-dir /data polyarm
COPY --from=build /opt/polyarm /opt/polyarm
# With NUMBA_CPU_NAME set to nothing, a first start compiles for its own processor, into /data.
ENV PATH=/opt/polyarm/bin:$PATH \
    POLYARM_HOST=0.0.0.0 \
    NUMBA_CPU_NAME=generic \
    NUMBA_CACHE_DIR=/data/.cache/numba
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
# Like the server, this ignores a POLYARM_PORT that is a linked container's address.
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s \
    CMD port="${POLYARM_PORT##*://*}"; polyarm health --url "http://127.0.0.1:${port:-8000}"
ENTRYPOINT ["polyarm"]
CMD ["serve"]
