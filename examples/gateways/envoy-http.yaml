# envoy -c envoy-http.yaml
static_resources:
  listeners:
    - address:
        socket_address: {address: 127.0.0.1, port_value: 8000}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: app
                common_http_protocol_options:
                  # Some services read Postern_Subject as Postern-Subject.
                  headers_with_underscores_action: REJECT_REQUEST
                route_config:
                  virtual_hosts:
                    - name: app
                      # Name the hosts. Under "*", a client could pick the routes of another site.
                      domains: ["localhost", "localhost:8000"]
                      routes:
                        - match: {prefix: /}
                          route: {cluster: app}
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      failure_mode_allow: false
                      # Envoy adds Authorization. The last three let Postern refuse overrides of the method or path, and look-alikes of its headers.
                      allowed_headers:
                        patterns:
                          - exact: dpop
                          - exact: traceparent
                          - contains: method
                          - contains: url
                          - prefix: postern
                      http_service:
                        server_uri: {uri: "http://127.0.0.1:8080", cluster: postern, timeout: 1s}
                        path_prefix: /gateway/envoy
                        authorization_response:
                          allowed_upstream_headers:
                            patterns:
                              - exact: postern-subject
                              - exact: postern-decision-id
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: postern
      load_assignment:
        cluster_name: postern
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: 127.0.0.1, port_value: 8080}
    - name: app
      load_assignment:
        cluster_name: app
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: 127.0.0.1, port_value: 9000}
