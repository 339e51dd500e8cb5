# `npm start` merges this over postern.yaml, for the console and an audit trail.
records: { url: "sqlite:postern.db" }
audit: { store: [failures, successes] }

api:
  listen: ${CONSOLE_ADDRESS:-127.0.0.1:9193}
  authenticate: users
