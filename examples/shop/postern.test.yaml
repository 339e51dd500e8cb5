version: 1

defaults:
  time: 2027-03-29T10:00:00+02:00 # a Monday morning in Stockholm

identities:
  customer:
    claims: { sub: carol, email: carol@example.com, scope: orders.read orders.write }
  manager:
    claims: { sub: max, realm_access: { roles: [Manager] }, scope: orders.read }
  admin:
    claims: { sub: ada, realm_access: { roles: [Admin] } }
  partner:
    authenticator: partners
    claims: { sub: acme, scope: orders.read }
  billing:
    peer: spiffe://cluster.local/ns/shop/sa/billing

# Every identity, and `anonymous`, tries every route. Whoever is not listed must be denied.
matrix:
  allow:
    health: everyone
    catalog: everyone
    listOrders: [customer, manager, partner]
    createOrder: customer
    invoice: [customer, manager, admin]
    profile: [customer, admin]
    deleteUser: admin
    reports: [manager, admin]
    billing: billing
  requests:
    createOrder: { body: { sku: tea, quantity: 2 } }
    invoice: { resource: { ownerId: carol } }
    profile: { params: { id: carol } }

cases:
  - name: a customer cannot read another's invoice
    request: GET /invoices/7
    identity: customer
    resource: { ownerId: dave }
    expect: forbidden

  - name: an invoice that does not exist looks the same
    request: GET /invoices/8
    identity: customer
    resource: null
    expect: forbidden

  - name: users are not deleted at the weekend
    request: DELETE /users/carol
    identity: admin
    time: 2027-03-28T10:00:00+02:00
    expect: forbidden

  - name: an order must fit the schema
    request: POST /orders
    identity: customer
    body: { sku: tea, quantity: 0 }
    expect: { status: 422, code: invalid_body }

  - name: the upstream learns who is calling, and no forgery
    request: GET /users/carol
    identity: customer
    headers: { x-postern-roles: Admin, x-user-email: ada@example.com }
    expect:
      upstreamHeaders: { x-postern-subject: carol, x-postern-roles: null, x-user-email: carol@example.com }

  - name: premium customers have a higher limit
    request: GET /catalog/tea
    identity: { claims: { sub: pia, roles: [Premium] } }
    expect:
      allowed: true
      responseHeaders: { x-ratelimit-limit: "1000" }

  - name: reports from outside the office are only noted
    request: GET /reports/sales
    identity: manager
    ip: 203.0.113.9
    expect: { allowed: true, shadow: forbidden }

  - name: a path cannot climb out of the catalog
    request: GET /catalog/%2e%2e/reports/sales
    expect: ambiguous_path
