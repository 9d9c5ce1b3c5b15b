# The simulated bench at http://127.0.0.1:8000. Set LABQST_TOKEN, then: docker compose -f deploy/compose.yaml up
name: labqst
services:
  bench:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    environment:
      LABQST_TOKEN: ${LABQST_TOKEN:?set it to a secret of at least 16 characters}
    ports:
      - "127.0.0.1:8000:8000"
    volumes:
      - data:/data
    tmpfs:
      - /tmp
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
volumes:
  data:
