# A shop's API. `postern test -c examples/shop/postern.yaml` runs the tests beside this file, with no issuer or store.
version: 1
name: shop

counters:
  url: ${REDIS_URL:-memory}

authenticators:
  users:
    type: jwt
    issuer: https://login.example.com/realms/shop
    audience: shop-api
  partners:
    type: apiKey
    file: keys.yaml # `postern keys create` adds to it
  mesh:
    type: mtls
    peers: spiffe://cluster.local/ns/shop/sa/billing

policies:
  admin: { authenticators: users, roles: Admin }
  staff: { authenticators: users, roles: [Manager, Admin] }
  premium: { roles: Premium }
  readOrders: { scopes: orders.read }
  writeOrders: { scopes: [orders.read, orders.write] }
  sameUser: { authenticators: users, when: params.id == identity.subject }
  owner: { authenticators: users, when: resource.ownerId == identity.subject }
  office: { networks: 192.0.2.0/24 }
  businessHours:
    hours: { days: [mon, tue, wed, thu, fri], from: "09:00", to: "17:00", zone: Europe/Stockholm }

limits:
  api:
    requests: 60
    per: 1m
    tiers:
      - { if: premium, requests: 1000 }

defaults:
  authenticate: users
  limits: api
  securityHeaders: true

routes:
  - { name: health, match: GET /health, public: true, skipLimits: api }
  - name: catalog
    match: GET /catalog/{**rest}
    authenticate: [users, anonymous]

  - match: /orders
    authenticate: [users, partners]
    routes:
      - { name: listOrders, match: GET /, require: readOrders }
      - name: createOrder
        match: POST /
        require: writeOrders
        input: { contentTypes: application/json, schema: schemas/order.json }

  - name: invoice
    match: GET /invoices/{id:int}
    resource: { url: "http://127.0.0.1:8080/internal/invoices/{id}", cache: 10s }
    require: { anyOf: [staff, owner] }

  - name: profile
    match: GET|PUT /users/{id}
    require: { anyOf: [sameUser, admin] }
    forward:
      headers: { x-user-email: identity.claims.email }
  - { name: deleteUser, match: "DELETE /users/{id}", require: [admin, businessHours] }

  - match: /reports
    require: staff
    routes:
      # In shadow mode: the log says who would be refused for being outside the office.
      - { name: reports, match: "GET /{**rest}", require: office, mode: shadow }

  - { name: billing, match: "POST /shop.Billing/{method}", authenticate: mesh }

log:
  replay: true
