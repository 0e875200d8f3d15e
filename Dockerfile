# docker build -t residua .
# docker run -e RESIDUA_TOKEN -p 7878:7878 -v residua:/var/lib/residua residua

FROM rust:1.95-slim-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo install --locked --path crates/cli --root /out

FROM debian:bookworm-slim
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin residua \
    && install -d -o residua -g residua -m 700 /var/lib/residua
COPY --from=build /out/bin/residua /usr/local/bin/residua
USER 10001:10001
ENV RESIDUA_STORE=/var/lib/residua/store.db
ENV RESIDUA_ADDRESS=http://127.0.0.1:7878
VOLUME /var/lib/residua
EXPOSE 7878
HEALTHCHECK --interval=10s --timeout=3s --start-period=5s CMD ["residua", "ping"]
ENTRYPOINT ["residua"]
# The daemon refuses this address unless RESIDUA_TOKEN or RESIDUA_TOKEN_FILE is set.
CMD ["serve", "--http", "0.0.0.0:7878"]
