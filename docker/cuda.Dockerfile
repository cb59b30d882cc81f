# docker build -f docker/cuda.Dockerfile -t gpusar:cuda .
# docker run --rm --gpus all gpusar:cuda [COMMAND ...]
# CUDA comes from the extra, so the host supplies only a driver and the NVIDIA Container Toolkit.

FROM python:3.12-slim AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY gpusar gpusar
COPY kernels kernels
RUN python -m venv /opt/gpusar && /opt/gpusar/bin/pip wheel --quiet --no-deps --wheel-dir dist .
RUN /opt/gpusar/bin/pip install --quiet "$(ls dist/*.whl)[cuda12]"

FROM python:3.12-slim
COPY --from=build /opt/gpusar /opt/gpusar
RUN install -d -m 1777 /data
# Caches go under HOME, which any --user can write.
ENV PATH=/opt/gpusar/bin:$PATH HOME=/tmp
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 1000:1000
WORKDIR /data
ENTRYPOINT ["gpusar"]
CMD ["bench"]
