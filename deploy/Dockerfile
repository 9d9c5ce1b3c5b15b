# The simulated bench. From the project's root: docker build -f deploy/Dockerfile -t labqst .
FROM python:3.12-slim AS build
COPY . /source
RUN python -m venv /opt/labqst && /opt/labqst/bin/pip install --no-cache-dir /source

FROM python:3.12-slim
RUN useradd --uid 10001 --no-create-home labqst && install -d -o labqst /data
COPY --from=build /opt/labqst /opt/labqst
ENV PATH=/opt/labqst/bin:$PATH LABQST_DATA=/data MPLCONFIGDIR=/tmp/matplotlib
USER 10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=5); c.request('GET', '/api/v1/health'); assert c.getresponse().status == 200"]
ENTRYPOINT ["labqst"]
# A container is reached through an address that is not loopback, so this needs LABQST_TOKEN.
CMD ["serve", "--simulate", "--host", "0.0.0.0"]
