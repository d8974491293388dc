FROM python:3.13.5-bookworm AS build
WORKDIR /source
COPY pyproject.toml setup.py constraints.txt README.md LICENSE ./
COPY stream_alloc stream_alloc
# Unlike --constraint, these also reach the build's own tools: the first in older pips, the second in newer ones.
ENV PIP_CONSTRAINT=/source/constraints.txt PIP_BUILD_CONSTRAINT=/source/constraints.txt
RUN python -m venv --without-pip /opt/stream-alloc \
    && pip --python /opt/stream-alloc/bin/python install --no-cache-dir '.[api,msk,registry]'

FROM python:3.13.5-slim-bookworm
COPY --from=build /opt/stream-alloc /opt/stream-alloc
ENV PATH=/opt/stream-alloc/bin:$PATH
USER 10001:10001
EXPOSE 9464
ENTRYPOINT ["stream-alloc"]
CMD ["run"]
