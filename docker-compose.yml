# Written by `railslice-sim compose`. Change the scenario and run it again.
x-controller: &controller
  image: railslice-controller
  pull_policy: never
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']
  healthcheck:
    test: [CMD, python, -c, 'import urllib.request as r; r.build_opener(r.ProxyHandler({})).open(''http://127.0.0.1:9000/healthz'')']
    interval: 10s
    timeout: 5s
    start_period: 60s
  command: [railslice-controller, --host, 0.0.0.0, --seed, '0', --scenario, paper]
services:
  orchestrator:
    image: railslice-orchestrator
    pull_policy: build
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    healthcheck:
      test: [CMD, python, -c, 'import urllib.request as r; r.build_opener(r.ProxyHandler({})).open(''http://127.0.0.1:8000/readyz'')']
      interval: 10s
      timeout: 5s
      start_period: 60s
    build:
      context: .
      target: orchestrator
    command: [railslice, serve]
    environment:
      RAILSLICE_HOST: 0.0.0.0
      RAILSLICE_ALLOW_UNAUTHENTICATED: 'true'
      RAILSLICE_ALLOWED_HOSTS: orchestrator
      RAILSLICE_DB: /data/railslice.db
      RAILSLICE_PROVIDERS: /etc/railslice/providers.yaml
      RAILSLICE_PRESET: ${RAILSLICE_PRESET:-paper}
      RAILSLICE_MAX_ATTEMPTS: '3'
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}000:8000']
    volumes: ['data:/data', './deploy/providers.yaml:/etc/railslice/providers.yaml:ro']
    stop_grace_period: 40s
    depends_on:
      ran-0:
        condition: service_healthy
      ran-1:
        condition: service_healthy
      ran-2:
        condition: service_healthy
      ran-3:
        condition: service_healthy
      ran-4:
        condition: service_healthy
      ran-5:
        condition: service_healthy
      ran-6:
        condition: service_healthy
      ran-7:
        condition: service_healthy
      ran-8:
        condition: service_healthy
      ran-9:
        condition: service_healthy
      transport-0:
        condition: service_healthy
      transport-1:
        condition: service_healthy
      transport-2:
        condition: service_healthy
      transport-3:
        condition: service_healthy
      transport-4:
        condition: service_healthy
      transport-5:
        condition: service_healthy
      transport-6:
        condition: service_healthy
      transport-7:
        condition: service_healthy
      transport-8:
        condition: service_healthy
      transport-9:
        condition: service_healthy
      core-0:
        condition: service_healthy
      core-1:
        condition: service_healthy
      core-2:
        condition: service_healthy
      core-3:
        condition: service_healthy
      core-4:
        condition: service_healthy
      core-5:
        condition: service_healthy
      core-6:
        condition: service_healthy
      core-7:
        condition: service_healthy
      core-8:
        condition: service_healthy
      core-9:
        condition: service_healthy
  ran-0:
    <<: *controller
    build:
      context: .
      target: controller
    pull_policy: build
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-0
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}700:9000']
  ran-1:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-1
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}701:9000']
  ran-2:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-2
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}702:9000']
  ran-3:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-3
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}703:9000']
  ran-4:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-4
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}704:9000']
  ran-5:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-5
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}705:9000']
  ran-6:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-6
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}706:9000']
  ran-7:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-7
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}707:9000']
  ran-8:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-8
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}708:9000']
  ran-9:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-9
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}709:9000']
  transport-0:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-0
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}710:9000']
  transport-1:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-1
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}711:9000']
  transport-2:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-2
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}712:9000']
  transport-3:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-3
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}713:9000']
  transport-4:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-4
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}714:9000']
  transport-5:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-5
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}715:9000']
  transport-6:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-6
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}716:9000']
  transport-7:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-7
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}717:9000']
  transport-8:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-8
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}718:9000']
  transport-9:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-9
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}719:9000']
  core-0:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-0
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}720:9000']
  core-1:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-1
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}721:9000']
  core-2:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-2
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}722:9000']
  core-3:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-3
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}723:9000']
  core-4:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-4
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}724:9000']
  core-5:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-5
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}725:9000']
  core-6:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-6
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}726:9000']
  core-7:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-7
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}727:9000']
  core-8:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-8
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}728:9000']
  core-9:
    <<: *controller
    depends_on: [ran-0]
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-9
    ports: ['127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}729:9000']
volumes:
  data: {}
