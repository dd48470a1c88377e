# From the top of the checkout:
#   docker build -f packaging/Dockerfile -t settee .
#   docker run -p 127.0.0.1:11210:11210 -p 127.0.0.1:8091:8091 -v settee:/var/lib/settee -e SETTEE_ADMIN_PASSWORD settee
# docs/how-to/containers.md has the rest.

FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w" -o /out/usr/local/bin/settee ./cmd/settee \
 && mkdir -p /out/usr/share/doc/settee /out/etc/ssl/certs /empty \
 && /out/usr/local/bin/settee licenses >/out/usr/share/doc/settee/THIRD_PARTY_NOTICES \
 && cp /etc/ssl/certs/ca-certificates.crt /out/etc/ssl/certs/

FROM scratch
COPY --from=build /out/ /
COPY --from=build --chown=65532:65532 /empty /var/lib/settee
COPY --from=build --chown=65532:65532 /empty /tmp
USER 65532:65532
ENV PATH=/usr/local/bin
ENV SETTEE_DATA_DIR=/var/lib/settee
ENV SETTEE_LISTEN_KV=0.0.0.0:11210
ENV SETTEE_LISTEN_HTTP=0.0.0.0:8091
VOLUME /var/lib/settee
EXPOSE 11210 8091
HEALTHCHECK --interval=10s --timeout=6s --start-period=60s CMD ["settee", "health"]
ENTRYPOINT ["settee"]
CMD ["serve"]
