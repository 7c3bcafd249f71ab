# UNTESTED: no test builds or runs this image. See docs/operators/install.md.
FROM golang:1.27-bookworm AS build
WORKDIR /src
COPY . .
RUN make build && mkdir -m 700 /data

FROM debian:bookworm-slim
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/bin/nostrpod /usr/bin/
COPY --from=build --chown=65532:65532 /data /data
USER 65532:65532
ENV NOSTRPOD_DATA=/data NOSTRPOD_LISTEN=:3000
VOLUME /data
EXPOSE 3000
ENTRYPOINT ["nostrpod"]
CMD ["serve"]
