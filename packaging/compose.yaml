# A cluster of three nodes. With SETTEE_ADMIN_PASSWORD and SETTEE_CLUSTER_SECRET set:
#   docker compose -f packaging/compose.yaml up --build
# docs/how-to/containers.md has the rest.

name: settee

x-node: &node
  build: { context: .., dockerfile: packaging/Dockerfile }
  restart: unless-stopped
  stop_grace_period: 2m # a node hands its buckets over and flushes before it stops

x-settings: &settings
  SETTEE_ADMIN_PASSWORD: ${SETTEE_ADMIN_PASSWORD:?choose a password for the user admin}
  SETTEE_BUCKETS: default
  SETTEE_CLUSTER_SECRET: ${SETTEE_CLUSTER_SECRET:?choose a secret of at least 16 characters}
  SETTEE_CLUSTER_LISTEN: 0.0.0.0:8093
  SETTEE_CLUSTER_PEERS: a=settee-a:8093,b=settee-b:8093,c=settee-c:8093

services:
  settee-a:
    <<: *node
    environment: { <<: *settings, SETTEE_CLUSTER_NODE: a, SETTEE_ADVERTISE_HOST: settee-a }
    ports: ["127.0.0.1:8091:8091", "127.0.0.1:11210:11210"]
    volumes: ["data-a:/var/lib/settee"]
  settee-b:
    <<: *node
    environment: { <<: *settings, SETTEE_CLUSTER_NODE: b, SETTEE_ADVERTISE_HOST: settee-b }
    ports: ["127.0.0.1:8191:8091", "127.0.0.1:11310:11210"]
    volumes: ["data-b:/var/lib/settee"]
  settee-c:
    <<: *node
    environment: { <<: *settings, SETTEE_CLUSTER_NODE: c, SETTEE_ADVERTISE_HOST: settee-c }
    ports: ["127.0.0.1:8291:8091", "127.0.0.1:11410:11210"]
    volumes: ["data-c:/var/lib/settee"]

volumes: { data-a: {}, data-b: {}, data-c: {} }
