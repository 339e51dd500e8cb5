# Envoy, postern and a stand-in service, sharing one network namespace as a pod's containers do.
#   docker compose -f examples/compose.yaml up --build -d
#   TOKEN=$(docker compose -f examples/compose.yaml exec -T postern postern token --subject alice)
#   curl -H "Authorization: Bearer $TOKEN" http://localhost:10000/orders
name: postern-example

x-node: &node
  build: ..
  read_only: true
  cap_drop: [ALL]

services:
  envoy:
    image: envoyproxy/envoy:v1.39.3
    ports: ["127.0.0.1:10000:10000"]
    volumes: ["./envoy.yaml:/etc/envoy/envoy.yaml:ro"]

  postern:
    <<: *node
    network_mode: service:envoy
    depends_on:
      key: { condition: service_completed_successfully }
    volumes:
      # A file mounted alone misses a save that replaces it. If your editor does that, restart this service.
      - ./postern.yaml:/etc/postern/postern.yaml:ro
      - secrets:/etc/postern/secrets:ro

  # Put your own service here, listening on 127.0.0.1:8080 so that only Envoy reaches it.
  service:
    <<: *node
    network_mode: service:envoy
    entrypoint: [/nodejs/bin/node, /upstream.mjs]
    environment: { HOST: 127.0.0.1 }
    volumes: ["../k8s/demo/upstream.mjs:/upstream.mjs:ro"]

  key:
    <<: *node
    network_mode: none
    entrypoint: [/nodejs/bin/node, /create-key.mjs, /home/nonroot]
    volumes:
      - ./create-key.mjs:/create-key.mjs:ro
      # A new volume takes its owner from the image's folder, and this is the one that the user owns.
      - secrets:/home/nonroot

volumes:
  secrets:
