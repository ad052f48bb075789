apiVersion: v1
kind: Service
metadata:
  name: {{ include "sluice.name" . }}-daemons
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- include "sluice.labels" . | nindent 4 }}
    app.kubernetes.io/component: daemons
spec:
  clusterIP: None
  {{- /* Daemons become ready only by finding each other here. */}}
  publishNotReadyAddresses: true
  selector: {{- include "sluice.selector" . | nindent 4 }}
  ports:
    - {name: grpc, port: 7700, targetPort: grpc}
    - {name: http, port: 7780, targetPort: http}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "sluice.name" . }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "sluice.labels" . | nindent 4 }}
  {{- with .Values.service.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector:
    {{- include "sluice.selector" . | nindent 4 }}
    app.kubernetes.io/component: query
  ports:
    - {name: grpc, port: 7700, targetPort: grpc}
