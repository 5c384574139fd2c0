# From the repository's root: docker build -f deploy/Dockerfile -t batchpace .

FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY agent agent
COPY adapters adapters
COPY plant_sim plant_sim
RUN python -m venv /opt/batchpace && /opt/batchpace/bin/pip install --no-cache-dir -c constraints.txt '.[all]'

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --home-dir /var/lib/batchpace --create-home --shell /usr/sbin/nologin batchpace
COPY --from=build /opt/batchpace /opt/batchpace
# Compiled code is for one kind of processor, so it is made at the first start and kept in the volume.
ENV PATH=/opt/batchpace/bin:$PATH \
    NUMBA_CACHE_DIR=/var/lib/batchpace/cache \
    BATCHPACE_LISTEN=0.0.0.0:8750
USER 10001:10001
WORKDIR /var/lib/batchpace
VOLUME /var/lib/batchpace
EXPOSE 8750
# The check stays inside the container, so it need not know the certificate.
HEALTHCHECK --interval=15s --timeout=5s --start-period=5m \
    CMD ["python", "-c", "import os, ssl, urllib.request; scheme = 'http' if os.environ.get('BATCHPACE_BEHIND_PROXY', '').lower() in ('1', 'true', 'yes', 'on') else 'https'; urllib.request.urlopen(scheme + '://127.0.0.1:8750/healthz', context=ssl._create_unverified_context())"]
ENTRYPOINT ["batchpace"]
CMD ["run", "/etc/batchpace/plant.yaml", "--journal", "/var/lib/batchpace/agent.journal", "--log-format", "json"]
