# The flows as deployments of a Prefect work pool, in place of `lvdist serve`. See docs/deploy.md.
name: lvdist

# lvdist is installed where the pool's worker runs, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /

deployments:
  - name: nightly
    entrypoint: lvdist.flows.prefect_flows.nightly
    parameters:
      book: "{{ $LVDIST_BOOK }}"
    schedules:
      - cron: "30 18 * * 1-5"
        timezone: America/New_York
        parameters:
          trigger: schedule
    work_pool:
      name: lvdist

  - name: backfill
    entrypoint: lvdist.flows.prefect_flows.backfill
    parameters:
      book: "{{ $LVDIST_BOOK }}"
    work_pool:
      name: lvdist
