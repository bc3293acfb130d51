# From the repository's root: docker build -f deploy/Dockerfile -t stormswitch .
FROM python:3.11-slim-bookworm AS build
RUN apt-get update \
 && apt-get install -y --no-install-recommends \
        build-essential pkg-config coinor-libipopt-dev liblapack-dev libblas-dev
RUN python -m venv /opt/stormswitch
ENV PATH=/opt/stormswitch/bin:$PATH
WORKDIR /src

# The project's dependencies, with the official cyipopt built from source in place of cyipopt-wheels.
COPY pyproject.toml constraints.txt ./
RUN python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
        | grep -v '^cyipopt-wheels' > requirements.txt \
 && pip install --no-cache-dir -c constraints.txt -r requirements.txt --no-binary cyipopt cyipopt==1.7.0

COPY README.md ./
COPY optimizer optimizer
COPY adapters adapters
COPY daemon daemon
RUN pip install --no-cache-dir --no-deps .

FROM python:3.11-slim-bookworm
RUN apt-get update \
 && apt-get install -y --no-install-recommends coinor-libipopt1v5 \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin stormswitch \
 && install -d -o stormswitch /var/cache/stormswitch
COPY --from=build /opt/stormswitch /opt/stormswitch
ENV PATH=/opt/stormswitch/bin:$PATH PYTHONUNBUFFERED=1 MPLCONFIGDIR=/tmp/matplotlib
# Numba keeps the compiled power flow here. As a volume, it can be written under --read-only too.
ENV NUMBA_CACHE_DIR=/var/cache/stormswitch
USER 10001
# Fails the build if a shared library is missing from this stage.
RUN python -c "import cyipopt, highspy, numba" && stormswitch --version
VOLUME /var/cache/stormswitch
EXPOSE 9464
ENTRYPOINT ["stormswitch"]
CMD ["run", "--config", "/etc/stormswitch/config.toml"]
