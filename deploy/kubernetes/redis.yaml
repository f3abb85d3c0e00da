apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: shiftwatch-redis
  labels: {app.kubernetes.io/name: shiftwatch-redis}
spec:
  serviceName: shiftwatch-redis
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: shiftwatch-redis}
  template:
    metadata:
      labels: {app.kubernetes.io/name: shiftwatch-redis}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: redis
          image: redis:7.4-alpine
          args: [redis-server, --dir, /data, --appendonly, "yes", --appendfsync, everysec,
                 --maxmemory, 4gb, --maxmemory-policy, noeviction]
          ports:
            - {name: redis, containerPort: 6379}
          # While it loads its data, Redis answers with an error.
          readinessProbe:
            exec:
              command: [sh, -c, redis-cli ping | grep -q PONG]
            periodSeconds: 2
          resources:
            requests: {cpu: 250m, memory: 1Gi}
            limits: {memory: 8Gi}  # a rewrite of its log can double its memory
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: shiftwatch-redis
  labels: {app.kubernetes.io/name: shiftwatch-redis}
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: shiftwatch-redis}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
---
# Redis asks for no password, so only the service may reach it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: shiftwatch-redis
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: shiftwatch-redis}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: shiftwatch}
      ports:
        - {port: redis}
