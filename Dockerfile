FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
# What `postern version` says. Without it: (devel).
ARG VERSION
RUN --mount=type=cache,target=/root/.cache/go-build \
    make dist PLATFORMS=linux/$TARGETARCH VERSION=$VERSION \
    && install -D dist/postern-linux-$TARGETARCH /image/usr/local/bin/postern \
    && install -D -m 644 /etc/ssl/certs/ca-certificates.crt /image/etc/ssl/certs/ca-certificates.crt \
    && mkdir /empty

FROM busybox:1.37-musl AS busybox

FROM scratch
COPY --from=build /image /
COPY --from=build --chown=65532:65532 /empty /data
COPY --from=build --chown=65532:65532 /empty /tmp
# For the health check. BusyBox is static, and acts as the program that it is named after.
COPY --from=busybox /bin/busybox /usr/local/bin/wget
ENV PATH=/usr/local/bin
USER 65532:65532
WORKDIR /data
EXPOSE 8080
HEALTHCHECK --interval=5s --timeout=3s --start-period=30s \
    CMD ["wget", "-q", "-Y", "off", "-O", "-", "http://127.0.0.1:8080/healthz"]
ENTRYPOINT ["postern"]
CMD ["serve"]
