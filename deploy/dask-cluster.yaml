# A cluster for the Dask Kubernetes operator. Set `image` to where you pushed the image of deploy/Dockerfile.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: lvdist
spec:
  scheduler:
    spec:
      securityContext: &pod-security
        runAsNonRoot: true
        runAsUser: 1000
      containers:
        - name: scheduler
          image: &image lvdist:latest
          imagePullPolicy: IfNotPresent
          args: [dask, scheduler, --host, $(POD_IP), --port, "8786", --no-dashboard, --dashboard-address, "$(POD_IP):8787"]
          env: &address
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
          envFrom: &settings
            # Optional: storage credentials, and Dask's settings as DASK_* variables.
            - secretRef: {name: lvdist, optional: true}
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
            periodSeconds: 10
          resources:
            requests: {cpu: "1", memory: 2Gi}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: lvdist
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 8
    spec:
      securityContext: *pod-security
      containers:
        - name: worker
          image: *image
          imagePullPolicy: IfNotPresent
          # The operator sets DASK_WORKER_NAME and DASK_SCHEDULER_ADDRESS.
          args:
            [dask, worker, --name, $(DASK_WORKER_NAME), --host, $(POD_IP), --nthreads, "1", --memory-limit, 2GiB,
             --no-dashboard, --dashboard-address, "127.0.0.1:0"]
          env: *address
          envFrom: *settings
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2304Mi}
