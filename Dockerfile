FROM python:3.11-slim AS build
WORKDIR /src
COPY requirements.lock .
RUN python -m venv /opt/nethash \
    && /opt/nethash/bin/pip install --no-cache-dir --require-hashes --requirement requirements.lock
COPY pyproject.toml README.md ./
COPY migrations migrations
COPY service service
RUN /opt/nethash/bin/pip install --no-cache-dir --no-deps .

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home --home-dir /data nethash \
    && install --directory --owner nethash --mode 700 /data
COPY --from=build /opt/nethash /opt/nethash
ENV PATH=/opt/nethash/bin:$PATH NETHASH_HOME=/data NUMBA_CACHE_DIR=/data/kernels
USER nethash
WORKDIR /data
VOLUME /data
EXPOSE 8000 8444
HEALTHCHECK --interval=15s --timeout=5s --start-period=90s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=4); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["nethash"]
# Only the container's network reaches this. Publish it on 127.0.0.1, or to a proxy with TLS.
CMD ["serve", "--host", "0.0.0.0", "--behind-proxy"]
