# Debian rather than Alpine: numba and the embedded Valkey server have wheels only for glibc.
FROM python:3.11-slim-bookworm AS build
WORKDIR /usr/src/shiftwatch
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY core core
COPY service service
RUN python -m venv /opt/shiftwatch \
    && /opt/shiftwatch/bin/pip install --no-cache-dir --constraint requirements.lock .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin shiftwatch \
    && install --directory --owner shiftwatch --group shiftwatch \
        /var/lib/shiftwatch /var/cache/shiftwatch
COPY --from=build /opt/shiftwatch /opt/shiftwatch
USER 10001:10001

# numba reads a cache only from a directory that it can also write to, and only if the cache was
# made for the same processor. A generic target keeps it valid wherever the image is run.
ENV PATH=/opt/shiftwatch/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/shiftwatch \
    NUMBA_CPU_NAME=generic \
    SHIFTWATCH_HOST=0.0.0.0 \
    SHIFTWATCH_PORT=8000 \
    SHIFTWATCH_DATA_DIR=/var/lib/shiftwatch
RUN python -c "from shiftwatch_service.protocols.warm_up import warm_up; warm_up()"

VOLUME /var/lib/shiftwatch
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=8s --start-period=90s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', os.environ['SHIFTWATCH_PORT']); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["shiftwatch"]
CMD ["serve"]
