# docs/operations.md says how to build and run this image.
ARG GO_IMAGE=docker.io/library/golang:1.26-bookworm
ARG BASE_IMAGE=docker.io/library/debian:bookworm-slim

FROM ${GO_IMAGE} AS build
ARG VERSION=dev
WORKDIR /source
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.version=${VERSION}" -o /ioplan ./cmd/ioplan

FROM ${BASE_IMAGE}
RUN apt-get update \
    && apt-get install --yes --no-install-recommends coinor-clp ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home --home-dir /var/lib/ioplan --shell /usr/sbin/nologin ioplan \
    && install -d -o ioplan -g ioplan -m 700 /var/lib/ioplan
COPY --from=build /ioplan /usr/local/bin/ioplan
COPY LICENSE /usr/share/doc/ioplan/LICENSE
USER 10001:10001
# The server refuses this address until it has credentials, such as IOPLAN_TOKEN.
ENV IOPLAN_LISTEN=:50051 IOPLAN_DATA_DIR=/var/lib/ioplan
VOLUME /var/lib/ioplan
EXPOSE 50051
HEALTHCHECK --start-period=1m CMD ioplan health --server "localhost:${IOPLAN_LISTEN##*:}"
ENTRYPOINT ["ioplan"]
CMD ["serve"]
