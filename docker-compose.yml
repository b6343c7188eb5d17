# Set POSTGRES_PASSWORD, NETHASH_ADMIN_KEY and NETHASH_SECRET in .env; docs/deploy.md shows how.
# It needs Compose 2.23.1 or later.
x-nethash: &nethash
  # Every process runs this one image, which is built here and never pulled.
  image: nethash-service
  pull_policy: never
  env_file: .env
  environment:
    NETHASH_DATABASE_URL: postgresql://nethash@database/nethash
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    NETHASH_ADMIN_KEY: ${NETHASH_ADMIN_KEY:?set NETHASH_ADMIN_KEY in .env}
    NETHASH_KEY: ${NETHASH_ADMIN_KEY}
    NETHASH_SECRET: ${NETHASH_SECRET:?set NETHASH_SECRET in .env}
  depends_on:
    database:
      condition: service_healthy
  # Replicas must share the keys for peers.
  volumes: ["home:/data"]
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 40s
  restart: unless-stopped

services:
  nethash:
    <<: *nethash
    build: .
    command: serve --host 0.0.0.0 --behind-proxy ${NETHASH_PEER_PORT:+--peer-port 8444}
    ports: ["127.0.0.1:8000:8000", "${NETHASH_PEER_PORT:-127.0.0.1:8444}:8444"]

  database:
    image: postgres:17
    environment:
      POSTGRES_USER: nethash
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "nethash"]
      interval: 5s
      retries: 12
    restart: unless-stopped

  # These two run once .env has COMPOSE_PROFILES=replicas.
  replica:
    <<: *nethash
    profiles: [replicas]
    deploy:
      replicas: ${NETHASH_REPLICAS:-3}

  proxy:
    image: nginx:1.28
    profiles: [replicas]
    configs:
      - source: proxy
        target: /etc/nginx/conf.d/default.conf
    depends_on:
      replica:
        condition: service_healthy
    ports: ["127.0.0.1:8080:8080"]
    restart: unless-stopped

configs:
  proxy:
    content: |
      server {
        listen 8080;
        # Addresses hold entry names and filters, so neither log may record them.
        access_log off;
        error_log /dev/stderr emerg;
        # By default nginx spools a large body to disk, which a patient's network must never touch.
        proxy_request_buffering off;
        proxy_max_temp_file_size 0;
        proxy_http_version 1.1;
        # By default nginx asks the service to close, and can then lose an early refusal.
        proxy_set_header Connection "";
        client_max_body_size 0;
        # An upload's address holds its metadata: 16 kB, which percent-encoding can triple.
        large_client_header_buffers 4 64k;
        # Docker's own DNS. nginx asks it again only for a name that is in a variable.
        resolver 127.0.0.11 valid=2s ipv6=off;
        set $$replicas replica:8000;
        location / {
          proxy_pass http://$$replicas;
          # A removed replica's address is silent, so go on to the next one soon.
          proxy_connect_timeout 2s;
          # An upload waits its turn unread, and again to be hashed. The service limits both waits.
          proxy_send_timeout 6h;
          proxy_read_timeout 6h;
        }
      }

volumes:
  database:
  home:
