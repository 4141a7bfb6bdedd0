# From the top of the repository: make docker
# BASE is any Debian-like image with Python 3.11 or later.
ARG BASE=docker.io/library/python:3.11-slim-bookworm

FROM ${BASE} AS build
# For a build with no network, mount a folder of wheels and set these two.
ARG PIP_NO_INDEX
ARG PIP_FIND_LINKS
COPY pyproject.toml requirements.lock README.md LICENSE containers/install.sh /source/
COPY backend /source/backend
COPY tools /source/tools
COPY src/bayestx /source/src/bayestx
RUN sh /source/install.sh /source

FROM ${BASE}
LABEL org.opencontainers.image.title="bayestx" \
      org.opencontainers.image.description="Bayesian RNA-seq analysis: transcripts, abundances and differential expression" \
      org.opencontainers.image.version="0.2.0" \
      org.opencontainers.image.licenses="MIT"
# Nextflow measures its tasks with ps.
RUN command -v ps || { apt-get update && apt-get install -y --no-install-recommends procps && rm -r /var/lib/apt/lists/*; }
RUN useradd --uid 1000 --create-home bayestx && install -d -m 1777 /data
COPY --from=build /opt/bayestx /opt/bayestx
ENV PATH=/opt/bayestx/bin:/usr/local/bin:/usr/bin:/bin LANG=C.UTF-8
# matplotlib complains unless it has a folder to write, and there may be no home.
ENV MPLCONFIGDIR=/tmp/matplotlib
USER 1000
WORKDIR /data
CMD ["bayestx", "--help"]
