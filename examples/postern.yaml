# What `npm start` and compose.yaml serve. Edit it while `npm start` runs: postern reloads it.
version: 1
name: example

authenticators:
  # For your own identity provider, give its URL as `issuer` and remove `keys`.
  users:
    type: jwt
    issuer: postern-development
    audience: example
    keys: { secret: "${file:secrets/development-key}" } # made on this machine by create-key.mjs

policies:
  admin: { roles: Admin }

limits:
  api: { requests: 60, per: 1m }
  checkout: { requests: 2, per: 1m }

defaults:
  authenticate: users
  limits: api

routes:
  - { match: GET /health, public: true, skipLimits: api }
  - { match: GET /orders }
  - { match: POST /orders, limits: checkout }
  - { match: "DELETE /orders/{id:int}", require: admin }
