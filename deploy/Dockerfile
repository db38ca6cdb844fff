# From the repository's root: docker build -f deploy/Dockerfile -t surgewatch .
FROM python:3.11-slim-bookworm AS build
ARG EXTRAS=pdf
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY service service
RUN python -m venv /opt/surgewatch \
    && /opt/surgewatch/bin/pip install --no-cache-dir --constraint constraints.txt ".[${EXTRAS}]"

FROM python:3.11-slim-bookworm
# Pango and a font are for PDF reports. Debian keeps only the newest version of a package, so none is pinned.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        fonts-dejavu-core libharfbuzz-subset0 libpango-1.0-0 libpangoft2-1.0-0 \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 surgewatch \
    && useradd --uid 10001 --gid 10001 --no-log-init --home-dir /var/lib/surgewatch surgewatch \
    && install -d -o surgewatch -g surgewatch -m 0750 /var/lib/surgewatch /var/cache/surgewatch
COPY --from=build /opt/surgewatch /opt/surgewatch

# The solver is compiled for the processor that it runs on, so at the first start and not here. The volume keeps it.
ENV PATH=/opt/surgewatch/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/surgewatch/numba \
    MPLCONFIGDIR=/var/cache/surgewatch/matplotlib \
    XDG_CACHE_HOME=/var/cache/surgewatch \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONFAULTHANDLER=1 \
    PYTHONUNBUFFERED=1
VOLUME ["/var/lib/surgewatch", "/var/cache/surgewatch"]
USER 10001:10001
WORKDIR /var/lib/surgewatch
EXPOSE 8040
HEALTHCHECK --interval=30s --timeout=10s --start-period=120s \
    CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8040/healthz')"]
ENTRYPOINT ["surgewatch"]
CMD ["run", "/etc/surgewatch/site.toml"]
