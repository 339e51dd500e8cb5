version: 1
name: console

# The database and the Redis that the services share. Without Redis, the console shows no blocks.
records:
  url: ${DATABASE_URL}
counters:
  url: ${REDIS_URL:-memory}

authenticators:
  # Make the first key with `postern keys create`. For your organization's login, see docs/guides/console.md.
  operators: { type: apiKey }

api:
  # Plain HTTP, which the mesh encrypts. console.yaml says who may connect.
  listen: ":9193"
  authenticate: operators
