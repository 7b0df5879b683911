FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags="-s -w" -o /klproj ./cmd/klproj && mkdir -m 1777 /empty

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build --chown=65532:65532 /empty /tmp
COPY --from=build /klproj /klproj
COPY internal/demo/satellite.csv internal/demo/README.md /demo/
COPY LICENSE /LICENSE
USER 65532:65532
ENTRYPOINT ["/klproj"]
