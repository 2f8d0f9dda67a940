# Written by `railslice-sim compose`. Change the scenario and run it again.
x-controller: &controller
  build:
    context: .
    target: controller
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
    build:
      context: .
      target: orchestrator
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    healthcheck:
      test: [CMD, python, -c, 'import urllib.request as r; r.build_opener(r.ProxyHandler({})).open(''http://127.0.0.1:8000/readyz'')']
      interval: 10s
      timeout: 5s
      start_period: 60s
    command: [railslice, serve]
    environment:
      RAILSLICE_HOST: 0.0.0.0
      RAILSLICE_ALLOW_UNAUTHENTICATED: 'true'
      RAILSLICE_ALLOWED_HOSTS: orchestrator
      RAILSLICE_DB: /data/railslice.db
      RAILSLICE_PROVIDERS: /etc/railslice/providers.yaml
    ports: ['127.0.0.1:8000:8000']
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
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-0
    ports: ['127.0.0.1:9100:9000']
  ran-1:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-1
    ports: ['127.0.0.1:9101:9000']
  ran-2:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-2
    ports: ['127.0.0.1:9102:9000']
  ran-3:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-3
    ports: ['127.0.0.1:9103:9000']
  ran-4:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-4
    ports: ['127.0.0.1:9104:9000']
  ran-5:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-5
    ports: ['127.0.0.1:9105:9000']
  ran-6:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-6
    ports: ['127.0.0.1:9106:9000']
  ran-7:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-7
    ports: ['127.0.0.1:9107:9000']
  ran-8:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-8
    ports: ['127.0.0.1:9108:9000']
  ran-9:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: ran-9
    ports: ['127.0.0.1:9109:9000']
  transport-0:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-0
    ports: ['127.0.0.1:9110:9000']
  transport-1:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-1
    ports: ['127.0.0.1:9111:9000']
  transport-2:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-2
    ports: ['127.0.0.1:9112:9000']
  transport-3:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-3
    ports: ['127.0.0.1:9113:9000']
  transport-4:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-4
    ports: ['127.0.0.1:9114:9000']
  transport-5:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-5
    ports: ['127.0.0.1:9115:9000']
  transport-6:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-6
    ports: ['127.0.0.1:9116:9000']
  transport-7:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-7
    ports: ['127.0.0.1:9117:9000']
  transport-8:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-8
    ports: ['127.0.0.1:9118:9000']
  transport-9:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: transport-9
    ports: ['127.0.0.1:9119:9000']
  core-0:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-0
    ports: ['127.0.0.1:9120:9000']
  core-1:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-1
    ports: ['127.0.0.1:9121:9000']
  core-2:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-2
    ports: ['127.0.0.1:9122:9000']
  core-3:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-3
    ports: ['127.0.0.1:9123:9000']
  core-4:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-4
    ports: ['127.0.0.1:9124:9000']
  core-5:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-5
    ports: ['127.0.0.1:9125:9000']
  core-6:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-6
    ports: ['127.0.0.1:9126:9000']
  core-7:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-7
    ports: ['127.0.0.1:9127:9000']
  core-8:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-8
    ports: ['127.0.0.1:9128:9000']
  core-9:
    <<: *controller
    environment:
      RAILSLICE_CONTROLLER_PROVIDER: core-9
    ports: ['127.0.0.1:9129:9000']
volumes:
  data: {}
