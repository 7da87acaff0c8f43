# Adds mutual TLS between Dask's parts: docker compose -f compose.yaml -f compose.tls.yaml up
x-tls: &tls
  environment:
    DASK_DISTRIBUTED__COMM__DEFAULT_SCHEME: tls
    DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
    DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /certificates/ca.pem
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /certificates/dask.pem
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /certificates/dask.key
    DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /certificates/dask.pem
    DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /certificates/dask.key
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /certificates/dask.pem
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /certificates/dask.key
  volumes:
    - ${LVDIST_CERTIFICATES:?the folder that holds ca.pem, dask.pem and dask.key}:/certificates:ro

services:
  scheduler: *tls
  worker: *tls
  book: *tls
