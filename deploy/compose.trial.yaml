# Adds the development issuer to compose.yaml, for a trial without an identity provider.
# That issuer listens on loopback only, so the replicas join its network and take a port each.
name: postern-trial # So that it shares no volume with a real deployment.
services:
  issuer:
    build: ..
    command: [serve, --dev, --listen, "127.0.0.1:8080"]
    ports: ["127.0.0.1:8081:8081", "127.0.0.1:8082:8082"]

  postern-1:
    network_mode: service:issuer
    ports: !reset []
    depends_on:
      issuer:
        condition: service_healthy
    environment:
      POSTERN_LISTEN: ":8081"
    healthcheck:
      test: [CMD, wget, -q, -Y, "off", -O, "-", "http://127.0.0.1:8081/healthz"]

  postern-2:
    network_mode: service:issuer
    ports: !reset []
    depends_on:
      issuer:
        condition: service_healthy
    environment:
      POSTERN_LISTEN: ":8082"
    healthcheck:
      test: [CMD, wget, -q, -Y, "off", -O, "-", "http://127.0.0.1:8082/healthz"]
