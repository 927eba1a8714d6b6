FROM python:3.11.13-slim-bookworm AS build
RUN pip install --no-cache-dir "uv>=0.9"
WORKDIR /source
COPY . .
RUN UV_PROJECT_ENVIRONMENT=/opt/millward uv sync --frozen --no-editable --extra opcua

FROM python:3.11.13-slim-bookworm
RUN useradd --system --uid 10001 millward && install -d -o millward /var/cache/millward /var/lib/millward
COPY --from=build /opt/millward /opt/millward
# The counters are compiled for the processor at the first start, and kept in the cache volume.
ENV PATH=/opt/millward/bin:$PATH NUMBA_CACHE_DIR=/var/cache/millward MPLCONFIGDIR=/tmp/matplotlib PYTHONUNBUFFERED=1
USER 10001
EXPOSE 8000
ENTRYPOINT ["millward"]
