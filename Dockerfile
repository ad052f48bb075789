# Any image with Go 1.26 and CA certificates will do; it needs no shell.
ARG BUILDER=golang:1.26
FROM ${BUILDER} AS build

# The final image has no mkdir, so its empty directories are made here.
WORKDIR /writable/data
WORKDIR /writable/tmp

WORKDIR /src
COPY go.mod go.sum ./
RUN ["go", "mod", "download"]
COPY . .
ENV CGO_ENABLED=0
RUN ["go", "build", "-trimpath", "-ldflags=-s -w", "-o", "/out/sluice", "./cmd/sluice"]

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
# A new volume takes its owner from the directory that it is mounted on.
COPY --from=build --chown=65532:65532 /writable /
COPY --from=build /out/sluice /usr/local/bin/
USER 65532:65532
WORKDIR /data
ENTRYPOINT ["/usr/local/bin/sluice"]
