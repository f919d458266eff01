FROM python:3.11-slim-bookworm AS build
ENV UV_COMPILE_BYTECODE=1 \
    UV_NO_CACHE=1 \
    UV_PROJECT_ENVIRONMENT=/opt/volcast \
    UV_PYTHON_DOWNLOADS=never
RUN pip install --no-cache-dir uv==0.13.15
WORKDIR /source
# The dependencies first, so that a change of the code reuses their layer.
COPY pyproject.toml uv.lock ./
COPY sdk/pyproject.toml sdk/
RUN uv sync --frozen --no-dev --no-install-workspace
COPY README.md ./
COPY engine engine
COPY migrations migrations
COPY service service
RUN uv sync --frozen --no-dev --no-editable

FROM python:3.11-slim-bookworm
ENV PATH=/opt/volcast/bin:$PATH \
    VOLCAST_DATA_DIR=/var/lib/volcast \
    VOLCAST_KERNEL_CACHE=/var/cache/volcast
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --no-log-init --create-home volcast \
    && install --directory --owner volcast /var/lib/volcast /var/cache/volcast
COPY --from=build /opt/volcast /opt/volcast
USER 10001
WORKDIR /home/volcast
EXPOSE 8000
CMD ["volcast", "serve", "--host", "0.0.0.0", "--port", "8000"]
