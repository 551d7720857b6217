stored:
  gateway:
    routes:
      - {name: pages, match: "/docs/{page}", resource_type: docs.page, action: read, dimensions: {page: "{page}"}}
      - {name: secret, match: /docs/secret, resource_type: docs.secret, action: read}
      - {name: about, match: /docs/about, public: true}

cases:
  create a route, which no scope confines:
    after: {gateway: {routes: [{name: shop, match: shop.example.com/, resource_type: shop.page, action: read, rule_set: shop}]}}
    needs: write gateway.route
  change what a route asks:
    after: {gateway: {routes: [{name: secret, match: /docs/secret, resource_type: docs.secret, action: audit}]}}
    needs: write gateway.route
  delete a route whose requests are then denied:
    delete: [gateway.route pages]
    needs: delete gateway.route
  delete a public route:
    delete: [gateway.route about]
    needs: delete gateway.route
  delete a route within a wider one:
    delete: [gateway.route secret]
    needs: delete gateway.route
    error: without the route "secret", /docs/secret would fall to the route "pages"
  move a route from within a wider one:
    after: {gateway: {routes: [{name: secret, match: GET /docs/secret, resource_type: docs.secret, action: read}]}}
    needs: write gateway.route
    error: without the route "secret", /docs/secret would fall to the route "pages"
  delete both:
    delete: [gateway.route secret, gateway.route pages]
    needs: delete gateway.route
  delete a route that asks what the wider one asks:
    before: {gateway: {routes: [{name: secret, match: /docs/secret, resource_type: docs.page, action: read, dimensions: {page: secret}}]}}
    delete: [gateway.route secret]
    needs: delete gateway.route
