# Dynamic configuration:
#   traefik --entrypoints.web.address=127.0.0.1:8000 --providers.file.filename=traefik.yaml
http:
  routers:
    app:
      # Name the host, or a client could pick the routes of another site.
      rule: Host(`localhost`)
      middlewares: [postern]
      service: app
  middlewares:
    postern:
      forwardAuth:
        address: http://127.0.0.1:8080/gateway/forward
        # If this is true, whoever the entry point trusts can say what was requested.
        trustForwardHeader: false
        authResponseHeaders: [Postern-Subject, Postern-Decision-Id]
  services:
    app:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:9000
