# See docs/canaries.md. The workload `checkout` is compared with `checkout-primary`.
apiVersion: flagger.app/v1beta1
kind: Canary
metadata: {name: checkout, namespace: shop}
spec:
  targetRef: {apiVersion: apps/v1, kind: Deployment, name: checkout}
  service: {port: 8080}
  analysis:
    interval: 2m
    threshold: 5
    stepWeight: 10
    maxWeight: 50
    webhooks:
      - name: shiftwatch
        type: rollout
        url: http://flagger:YOUR_READ_TOKEN@shiftwatch:8000/v1/compare/flagger
        metadata: {window: 10m}
