gateway:
  routes:
    - name: read-document
      match: GET /projects/{project}/documents/{_id}
      resource_type: docs.document
      action: read
      dimensions: {project: "{project}"}
    - name: edit-project
      match: PUT /projects/{project}
      object: project:{project}
      action: writer
    - name: health
      match: GET /healthz
      public: true
