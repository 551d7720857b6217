// What Node and the browser share. Only their transports differ.
import { Code, ConnectError, createClient, type Interceptor, type Transport } from "@connectrpc/connect";

import { DecideResponse_Effect, DecisionService } from "../gen/postern/v1/decision_service_pb.js";

/** Sends the token with each call. */
export function bearer(token: string): Interceptor {
  return (next) => (request) => {
    request.header.set("Authorization", `Bearer ${token}`);
    return next(request);
  };
}

/** Asks what alice may write in the example policy, and returns a line for each answer. */
export async function ask(transport: Transport): Promise<string[]> {
  const projects = ["handbook", "payroll"];
  const { decisions } = await createClient(DecisionService, transport).decide(
    {
      items: [
        {
          subject: { identifier: { case: "userName", value: "alice" } },
          action: "write",
          resources: projects.map((project) => ({
            resource: { case: "typed", value: { type: "docs.document", dimensions: { project } } },
          })),
        },
      ],
    },
    { timeoutMs: 30_000 },
  );
  return projects.map((project, i) => {
    const decision = decisions[i];
    // Whatever is not an allow denies.
    const verb = decision?.effect === DecideResponse_Effect.ALLOW ? "may" : "may not";
    return `alice ${verb} write in ${project} (${decision?.reason?.code})`;
  });
}

/** Describes a failed call, with the id of the audit record that says why it was refused. */
export function describe(cause: unknown): string {
  const error = ConnectError.from(cause);
  const record = error.metadata.get("Postern-Decision-Id");
  return `${Code[error.code]}: ${record === null ? error.rawMessage : `see audit record ${record}`}`;
}
