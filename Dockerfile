FROM python:3.12-slim AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY service service
COPY migrations migrations
RUN python -m venv /opt/polyarm && /opt/polyarm/bin/pip install --no-cache-dir .

FROM python:3.12-slim
RUN useradd --uid 10001 --create-home --home-dir /data polyarm
COPY --from=build /opt/polyarm /opt/polyarm
# The solver is compiled for the processor that runs it, at the first start, and kept in /data.
ENV PATH=/opt/polyarm/bin:$PATH \
    POLYARM_HOST=0.0.0.0 \
    NUMBA_CACHE_DIR=/data/.cache/numba
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s \
    CMD polyarm health --url "http://127.0.0.1:${POLYARM_PORT:-8000}"
ENTRYPOINT ["polyarm"]
CMD ["serve"]
