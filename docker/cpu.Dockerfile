# docker build -f docker/cpu.Dockerfile -t gpusar:cpu .
# docker run --rm gpusar:cpu [COMMAND ...]

FROM python:3.12-slim AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY gpusar gpusar
COPY kernels kernels
RUN python -m venv /opt/gpusar && /opt/gpusar/bin/pip wheel --quiet --no-deps --wheel-dir dist .
RUN /opt/gpusar/bin/pip install --quiet "$(ls dist/*.whl)"

FROM python:3.12-slim
COPY --from=build /opt/gpusar /opt/gpusar
RUN install -d -m 1777 /data
# Caches go under HOME, which any --user can write.
ENV PATH=/opt/gpusar/bin:$PATH HOME=/tmp
USER 1000:1000
WORKDIR /data
ENTRYPOINT ["gpusar"]
CMD ["bench"]
