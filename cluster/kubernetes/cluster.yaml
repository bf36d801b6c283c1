# A standing cluster for the Dask operator. Set the image to one built from cluster/Dockerfile.
# It mounts the claim in volume.yaml; with inputs and outputs on s3, drop the volume.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: nlxr
spec:
  worker:
    replicas: 4
    spec:
      # The image's user. A new volume is root's until fsGroup hands it to that user's group.
      securityContext:
        { runAsUser: 1000, runAsGroup: 1000, fsGroup: 1000, fsGroupChangePolicy: OnRootMismatch }
      containers:
        - name: worker
          image: nlxr:local
          args:
            - dask
            - worker
            - --name=$(DASK_WORKER_NAME)
            - --nthreads=4
            - --memory-limit=8GiB
            - --no-dashboard
          resources:
            requests: { cpu: "4", memory: 8Gi }
            limits: { memory: 8Gi }
          volumeMounts:
            - { name: data, mountPath: /data }
      volumes:
        - name: data
          persistentVolumeClaim: { claimName: sar-data }
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: nlxr:local
          args: [dask, scheduler]
          ports:
            - { name: tcp-comm, containerPort: 8786, protocol: TCP }
            - { name: http-dashboard, containerPort: 8787, protocol: TCP }
          readinessProbe:
            httpGet: { port: http-dashboard, path: /health }
            periodSeconds: 10
          resources:
            requests: { cpu: "1", memory: 1Gi }
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: nlxr
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
