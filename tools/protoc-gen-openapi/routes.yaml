# The routes that proto/ does not describe. `make generate` adds the unary RPCs, and writes schemas/openapi.json.
# The tests in service/openapi_test.go hold it to the routes that are served, and to their replies.
openapi: 3.0.3
info:
  title: Postern
  version: v1
  description: >-
    Postern's unary RPCs, as Connect serves them in JSON, and its plain HTTP routes. Streaming RPCs need a Connect or gRPC client.
    In an RPC, a 64-bit integer is a string, a reply leaves out each field that has its zero value, and an unknown field of a request is refused.
    Later releases may add fields and enum values to replies.
servers:
  - url: /
security:
  - bearer: []
tags:
  - {name: AuthZEN, description: The OpenID AuthZEN Authorization API 1.0. The base path picks the model.}
  - {name: Apps, description: Plain JSON questions for the apps model.}
  - name: Gateways
    description: >-
      Where a proxy asks whether to pass a request on, if the server has `--gateway-audience`. Each route takes any HTTP method, and
      the end user's token with that audience. A request to a public route needs none.
  - {name: Server, description: "Health, the version of the policy, and what the server says of itself."}

paths:
  /v1/authorize:
    post:
      operationId: authorize
      tags: [Apps]
      summary: Decide in the apps model
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/AuthorizeRequest"}}}}
      responses:
        "200": {description: The decision., content: {application/json: {schema: {$ref: "#/components/schemas/AuthorizeResponse"}}}}
        default: {$ref: "#/components/responses/ConnectError"}

  /access/v1/evaluation:
    post: &evaluate
      operationId: evaluate
      tags: [AuthZEN]
      summary: Decide one question
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/authzen.EvaluationRequest"}}}}
      responses:
        "200": {description: The decision., content: {application/json: {schema: {$ref: "#/components/schemas/authzen.Decision"}}}}
        default: {$ref: "#/components/responses/TextError"}
  /{model}/access/v1/evaluation:
    post: {<<: *evaluate, operationId: evaluateInModel, parameters: [$ref: "#/components/parameters/model"]}
  /apps/{tenant}/access/v1/evaluation:
    post: {<<: *evaluate, operationId: evaluateInTenant, parameters: [$ref: "#/components/parameters/tenant"]}
  /apps/{tenant}/{application}/access/v1/evaluation:
    post: {<<: *evaluate, operationId: evaluateInApplication, parameters: [$ref: "#/components/parameters/tenant", $ref: "#/components/parameters/application"]}
  /rules/{rule_set}/access/v1/evaluation:
    post: {<<: *evaluate, operationId: evaluateInRuleSet, parameters: [$ref: "#/components/parameters/rule_set"]}

  /access/v1/evaluations:
    post: &evaluateBatch
      operationId: evaluateBatch
      tags: [AuthZEN]
      summary: Decide several questions, from one revision
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/authzen.EvaluationsRequest"}}}}
      responses:
        "200": {description: The decisions., content: {application/json: {schema: {$ref: "#/components/schemas/authzen.EvaluationsResponse"}}}}
        default: {$ref: "#/components/responses/TextError"}
  /{model}/access/v1/evaluations:
    post: {<<: *evaluateBatch, operationId: evaluateBatchInModel, parameters: [$ref: "#/components/parameters/model"]}
  /apps/{tenant}/access/v1/evaluations:
    post: {<<: *evaluateBatch, operationId: evaluateBatchInTenant, parameters: [$ref: "#/components/parameters/tenant"]}
  /apps/{tenant}/{application}/access/v1/evaluations:
    post: {<<: *evaluateBatch, operationId: evaluateBatchInApplication, parameters: [$ref: "#/components/parameters/tenant", $ref: "#/components/parameters/application"]}
  /rules/{rule_set}/access/v1/evaluations:
    post: {<<: *evaluateBatch, operationId: evaluateBatchInRuleSet, parameters: [$ref: "#/components/parameters/rule_set"]}

  /access/v1/search/subject:
    post: &searchSubjects
      operationId: searchSubjects
      tags: [AuthZEN]
      summary: List the subjects that may act on a resource
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/authzen.SubjectSearchRequest"}}}}
      responses:
        "200": {description: A page of subjects., content: {application/json: {schema: {$ref: "#/components/schemas/authzen.SearchResponse"}}}}
        default: {$ref: "#/components/responses/TextError"}
  /{model}/access/v1/search/subject:
    post: {<<: *searchSubjects, operationId: searchSubjectsInModel, parameters: [$ref: "#/components/parameters/model"]}
  /apps/{tenant}/access/v1/search/subject:
    post: {<<: *searchSubjects, operationId: searchSubjectsInTenant, parameters: [$ref: "#/components/parameters/tenant"]}
  /apps/{tenant}/{application}/access/v1/search/subject:
    post: {<<: *searchSubjects, operationId: searchSubjectsInApplication, parameters: [$ref: "#/components/parameters/tenant", $ref: "#/components/parameters/application"]}
  /rules/{rule_set}/access/v1/search/subject:
    post: {<<: *searchSubjects, operationId: searchSubjectsInRuleSet, parameters: [$ref: "#/components/parameters/rule_set"]}

  /access/v1/search/resource:
    post: &searchResources
      operationId: searchResources
      tags: [AuthZEN]
      summary: List the resources that a subject may act on
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/authzen.ResourceSearchRequest"}}}}
      responses:
        "200": {description: A page of resources., content: {application/json: {schema: {$ref: "#/components/schemas/authzen.SearchResponse"}}}}
        default: {$ref: "#/components/responses/TextError"}
  /{model}/access/v1/search/resource:
    post: {<<: *searchResources, operationId: searchResourcesInModel, parameters: [$ref: "#/components/parameters/model"]}
  /apps/{tenant}/access/v1/search/resource:
    post: {<<: *searchResources, operationId: searchResourcesInTenant, parameters: [$ref: "#/components/parameters/tenant"]}
  /apps/{tenant}/{application}/access/v1/search/resource:
    post: {<<: *searchResources, operationId: searchResourcesInApplication, parameters: [$ref: "#/components/parameters/tenant", $ref: "#/components/parameters/application"]}
  /rules/{rule_set}/access/v1/search/resource:
    post: {<<: *searchResources, operationId: searchResourcesInRuleSet, parameters: [$ref: "#/components/parameters/rule_set"]}

  /access/v1/search/action:
    post: &searchActions
      operationId: searchActions
      tags: [AuthZEN]
      summary: List what a subject may do to a resource
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/authzen.ActionSearchRequest"}}}}
      responses:
        "200": {description: A page of actions., content: {application/json: {schema: {$ref: "#/components/schemas/authzen.SearchResponse"}}}}
        default: {$ref: "#/components/responses/TextError"}
  /{model}/access/v1/search/action:
    post: {<<: *searchActions, operationId: searchActionsInModel, parameters: [$ref: "#/components/parameters/model"]}
  /apps/{tenant}/access/v1/search/action:
    post: {<<: *searchActions, operationId: searchActionsInTenant, parameters: [$ref: "#/components/parameters/tenant"]}
  /apps/{tenant}/{application}/access/v1/search/action:
    post: {<<: *searchActions, operationId: searchActionsInApplication, parameters: [$ref: "#/components/parameters/tenant", $ref: "#/components/parameters/application"]}
  /rules/{rule_set}/access/v1/search/action:
    post: {<<: *searchActions, operationId: searchActionsInRuleSet, parameters: [$ref: "#/components/parameters/rule_set"]}

  /.well-known/authzen-configuration:
    get: &getMetadata
      operationId: getMetadata
      tags: [AuthZEN]
      summary: List the endpoints of a base
      security: []
      responses:
        "200": {description: The metadata., content: {application/json: {schema: {$ref: "#/components/schemas/authzen.Metadata"}}}}
        default: {$ref: "#/components/responses/TextError"}
  /.well-known/authzen-configuration/{model}:
    get: {<<: *getMetadata, operationId: getMetadataInModel, parameters: [$ref: "#/components/parameters/model"]}
  /.well-known/authzen-configuration/apps/{tenant}:
    get: {<<: *getMetadata, operationId: getMetadataInTenant, parameters: [$ref: "#/components/parameters/tenant"]}
  /.well-known/authzen-configuration/apps/{tenant}/{application}:
    get: {<<: *getMetadata, operationId: getMetadataInApplication, parameters: [$ref: "#/components/parameters/tenant", $ref: "#/components/parameters/application"]}
  /.well-known/authzen-configuration/rules/{rule_set}:
    get: {<<: *getMetadata, operationId: getMetadataInRuleSet, parameters: [$ref: "#/components/parameters/rule_set"]}

  /gateway/nginx:
    get: &gateway
      operationId: checkForNginx
      tags: [Gateways]
      summary: Decide on a request that nginx reports
      security: [{bearer: []}, {}]
      parameters:
        - {name: X-Original-Method, in: header, required: true, schema: {type: string}}
        - {name: X-Original-Host, in: header, required: true, schema: {type: string}}
        - {name: X-Original-Uri, in: header, required: true, description: "The path and query, as they were sent.", schema: {type: string}}
      responses:
        "200":
          description: Pass the request on.
          headers:
            Postern-Subject: {required: true, description: "The user's principal, percent-encoded, or `anonymous`.", schema: {type: string}}
            Postern-Decision-Id: &decisionID {$ref: "#/components/headers/Postern-Decision-Id"}
        "401":
          description: The token is missing or refused.
          headers: {Postern-Decision-Id: *decisionID, WWW-Authenticate: {$ref: "#/components/headers/WWW-Authenticate"}}
        "403": {description: "The request is denied, or could not be decided.", headers: {Postern-Decision-Id: *decisionID}}
  /gateway/forward:
    get:
      <<: *gateway
      operationId: checkForwarded
      summary: Decide on a request that Traefik or Caddy reports
      parameters:
        - {name: X-Forwarded-Method, in: header, required: true, schema: {type: string}}
        - {name: X-Forwarded-Host, in: header, required: true, schema: {type: string}}
        - {name: X-Forwarded-Uri, in: header, required: true, description: "The path and query, as they were sent.", schema: {type: string}}
  /gateway/envoy/{path}:
    get:
      <<: *gateway
      operationId: checkForEnvoy
      summary: Decide on a request that Envoy repeats, with its method and host
      parameters:
        - {name: path, in: path, required: true, description: The request's path. Its slashes are not escaped., schema: {type: string}}

  /healthz:
    get:
      operationId: getHealth
      tags: [Server]
      summary: Tell whether the server is ready
      security: []
      parameters:
        - {name: service, in: query, description: "`liveness` asks only whether the process answers.", schema: {type: string}}
      responses:
        "200": {description: It is., content: &health {application/json: {schema: {$ref: "#/components/schemas/Health"}}}}
        "503": {description: "It is not, or the service is unknown.", content: *health}
  /grpc.health.v1.Health/Check:
    post:
      operationId: grpc.health.v1.Health.Check
      tags: [Server]
      summary: Tell whether the server is ready, by gRPC's health protocol
      security: []
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/grpc.health.v1.HealthCheckRequest"}}}}
      responses:
        "200": {description: The status., content: {application/json: {schema: {$ref: "#/components/schemas/grpc.health.v1.HealthCheckResponse"}}}}
        default: {$ref: "#/components/responses/ConnectError"}
  /api/v1/policy-version:
    get:
      operationId: getPolicyVersion
      tags: [Server]
      summary: Get the version of the policy in force
      responses:
        "200": {description: The version., content: {application/json: {schema: {$ref: "#/components/schemas/PolicyVersion"}}}}
        default: {$ref: "#/components/responses/ConnectError"}
  /api/v1/events/stream:
    get:
      operationId: streamEvents
      tags: [Server]
      summary: Listen for changes of the policy
      parameters:
        - {name: Last-Event-ID, in: header, description: The id of the last event that the listener had., schema: {type: string}}
      responses:
        "200":
          description: Server-Sent Events, without end. The data of each `policy.changed` is a PolicyVersion.
          content: {text/event-stream: {schema: {type: string}}}
        default: {$ref: "#/components/responses/ConnectError"}
  /.well-known/opentdf-configuration:
    get:
      operationId: getOpenTDFConfiguration
      tags: [Server]
      summary: Get what OpenTDF's clients read before they have a token
      security: []
      responses:
        "200": {description: The configuration., content: {application/json: {schema: {$ref: "#/components/schemas/OpenTDFConfiguration"}}}}
  /openapi.json:
    get:
      operationId: getOpenAPI
      tags: [Server]
      summary: Get this document
      security: []
      responses:
        "200": {description: The document., content: {application/json: {schema: &object {type: object, additionalProperties: true}}}}

components:
  securitySchemes:
    bearer:
      type: http
      scheme: bearer
      bearerFormat: JWT
      description: An access token of a configured issuer. One that is bound to a key goes under the scheme `DPoP`, with a proof in the header `DPoP`.

  parameters:
    model: {name: model, in: path, required: true, schema: {type: string, enum: [guard, abac, iam, relations]}}
    tenant: {name: tenant, in: path, required: true, description: A tenant of the apps model., schema: {type: string}}
    application: {name: application, in: path, required: true, description: One of its applications. A resource of any other is unknown., schema: {type: string}}
    rule_set: {name: rule_set, in: path, required: true, description: The name of a rule set., schema: {type: string}}

  headers:
    Postern-Decision-Id: {description: The id of the audit record that says why., schema: {type: string}}
    WWW-Authenticate: {description: "Of a 401, the challenges for `Bearer` and `DPoP`.", schema: {type: string}}

  responses:
    ConnectError:
      description: The call failed. A denial of what was asked about is no error, but a decision.
      headers: &refusal
        Postern-Decision-Id: {$ref: "#/components/headers/Postern-Decision-Id"}
        WWW-Authenticate: {$ref: "#/components/headers/WWW-Authenticate"}
      content: {application/json: {schema: {$ref: "#/components/schemas/connect.Error"}}}
    TextError:
      description: The call failed, and a line of text says why.
      headers: *refusal
      content: {text/plain: {schema: {type: string}}}

  schemas:
    connect.Error:
      type: object
      required: [code]
      properties:
        code:
          type: string
          enum: [canceled, unknown, invalid_argument, deadline_exceeded, not_found, already_exists, permission_denied, resource_exhausted,
            failed_precondition, aborted, out_of_range, unimplemented, internal, unavailable, data_loss, unauthenticated]
        message: {type: string}
        details: {type: array, items: {$ref: "#/components/schemas/connect.ErrorDetail"}}
    connect.ErrorDetail:
      type: object
      required: [type, value]
      properties:
        type: {type: string, description: "The name of a protobuf message, such as `buf.validate.Violations`."}
        value: {type: string, description: "The message, in base64 without padding."}
        debug: {description: "The message in JSON, for people to read."}

    AuthorizeRequest:
      type: object
      required: [subject, action, resource]
      additionalProperties: false
      properties:
        tenant: {type: string, description: Required unless the server has a default tenant.}
        application: {type: string, description: "If given, a resource of any other application is unknown."}
        subject: {$ref: "#/components/schemas/authzen.Entity"}
        action: {$ref: "#/components/schemas/authzen.Action"}
        resource:
          type: object
          required: [id]
          properties: {id: {type: string, description: The name of the resource.}, type: {type: string}, properties: *object}
        context: *object
    AuthorizeResponse:
      type: object
      required: [decision, context]
      properties:
        decision: {type: boolean}
        context:
          type: object
          required: [reason_code]
          properties:
            reason_code: {type: string}
            policy_id: {type: string, description: The policy that decided.}
            access_path: {type: string, description: How that policy is linked to the subject.}

    authzen.Entity:
      description: A subject or a resource.
      type: object
      required: [type, id]
      properties: {type: {type: string}, id: {type: string}, properties: *object}
    authzen.EntityType:
      description: What a search lists.
      type: object
      required: [type]
      properties: {type: {type: string}}
    authzen.Action:
      type: object
      required: [name]
      properties: {name: {type: string}, properties: *object}
    authzen.EvaluationRequest:
      type: object
      required: [subject, action, resource]
      properties: &question
        subject: &entity {$ref: "#/components/schemas/authzen.Entity"}
        action: {$ref: "#/components/schemas/authzen.Action"}
        resource: *entity
        context: *object
    authzen.EvaluationsRequest:
      description: Each item takes from the request the members that it lacks. With no items, the request is one question.
      type: object
      properties:
        <<: *question
        evaluations: {type: array, items: {$ref: "#/components/schemas/authzen.EvaluationItem"}}
        options:
          type: object
          properties:
            evaluations_semantic: {type: string, enum: [execute_all, deny_on_first_deny, permit_on_first_permit]}
            reason_codes: {type: boolean, description: Give each denial its reason code.}
    authzen.EvaluationItem:
      type: object
      properties: *question
    authzen.Decision:
      type: object
      required: [decision]
      properties: &decision
        decision: {type: boolean}
        context: {$ref: "#/components/schemas/authzen.DecisionContext"}
    authzen.DecisionContext:
      type: object
      properties:
        reason_code: {type: string}
        obligations: &texts {type: array, items: {type: string}}
        error:
          description: What is wrong with an item of a batch.
          type: object
          required: [status, message]
          properties: {status: {type: integer}, message: {type: string}}
    authzen.EvaluationsResponse:
      description: It has `evaluations` or, if the request had no items, one `decision`.
      type: object
      properties:
        <<: *decision
        evaluations: {type: array, items: {$ref: "#/components/schemas/authzen.Decision"}}
    authzen.SubjectSearchRequest:
      type: object
      required: [subject, action, resource]
      properties:
        <<: *question
        subject: &sought {$ref: "#/components/schemas/authzen.EntityType"}
        page: &page {$ref: "#/components/schemas/authzen.Page"}
    authzen.ResourceSearchRequest:
      type: object
      required: [subject, action, resource]
      properties: {<<: *question, resource: *sought, page: *page}
    authzen.ActionSearchRequest:
      type: object
      required: [subject, resource]
      properties: {subject: *entity, resource: *entity, context: *object, page: *page}
    authzen.Page:
      type: object
      properties:
        limit: {type: integer, minimum: 0}
        token: {type: string, description: The `next_token` of the page before.}
    authzen.SearchResponse:
      type: object
      required: [page, results]
      properties:
        page:
          type: object
          required: [next_token, count]
          properties: {next_token: {type: string, description: Empty on the last page.}, count: {type: integer}}
        results: &results {type: array, items: {$ref: "#/components/schemas/authzen.Result"}}
        context:
          description: What is allowed, but has no name to list.
          type: object
          properties:
            everyone: {type: boolean, description: "Every subject of the type is allowed, but for those `excluded` on some page."}
            excluded: *results
            registered_only: {type: boolean, description: Resources that are not registered may be allowed too.}
            unnamed_actions: {type: boolean, description: A policy allows any action.}
    authzen.Result:
      description: A subject or a resource has a `type` and an `id`, and an action a `name`.
      type: object
      properties: {type: {type: string}, id: {type: string}, name: {type: string}}
    authzen.Metadata:
      type: object
      required: [policy_decision_point, access_evaluation_endpoint, access_evaluations_endpoint]
      properties:
        policy_decision_point: {type: string}
        access_evaluation_endpoint: {type: string}
        access_evaluations_endpoint: {type: string}
        search_subject_endpoint: {type: string}
        search_resource_endpoint: {type: string}
        search_action_endpoint: {type: string}

    Health:
      type: object
      required: [status]
      properties:
        status: {type: string, enum: [SERVING, NOT_SERVING, UNKNOWN]}
        reload: {type: string, enum: [FAILED], description: Present while the policy folder's content is refused.}
    grpc.health.v1.HealthCheckRequest:
      type: object
      properties: {service: {type: string}}
    grpc.health.v1.HealthCheckResponse:
      type: object
      required: [status]
      properties: {status: {type: string, enum: [SERVING_STATUS_SERVING, SERVING_STATUS_NOT_SERVING]}}
    PolicyVersion:
      type: object
      required: [version, guard_digest, policy_digest]
      properties:
        version: {type: integer, format: int64, description: The revision.}
        guard_digest: {type: string}
        policy_digest: {type: string, description: This alone identifies the policy.}
    OpenTDFConfiguration:
      type: object
      required: [platform_issuer, health, supports_dpop, dpop_signing_alg_values_supported, dpop_nonce_required]
      properties:
        platform_issuer: {type: string}
        idp: {<<: *object, description: "The first issuer's discovery document, once it has been read."}
        health: {type: object, properties: {endpoint: {type: string}}}
        supports_dpop: {type: boolean}
        dpop_signing_alg_values_supported: *texts
        dpop_nonce_required: {type: boolean}
