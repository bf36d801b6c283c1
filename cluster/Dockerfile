# One image for the client, the scheduler and the workers, so that their versions agree.
# From the top of the checkout: docker build -f cluster/Dockerfile -t nlxr:local .
FROM python:3.12-slim

# rasterio's wheel needs the system's libexpat.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /src/
COPY nlxr /src/nlxr
RUN pip install --no-cache-dir "/src[remote]" && rm -rf /src

# The Kubernetes manifests name this user and group, so that they can write the volume.
RUN groupadd --gid 1000 nlxr && useradd --create-home --uid 1000 --gid 1000 nlxr
USER 1000:1000
WORKDIR /home/nlxr

# Kernels are compiled for the processor they run on, so each worker compiles its own.
ENV NUMBA_CACHE_DIR=/tmp/nlxr-kernels
CMD ["nlxr", "--help"]
