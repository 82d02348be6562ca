// The machine-readable forms of the protocol's tables.
import { protocol, sharedMaps } from './protocol.mjs';

const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value, key)]));
const reference = (name) => ({ $ref: `#/$defs/${name}` });

const KINDS = {
  boolean: () => ({ type: 'boolean' }),
  integer: ({ min, max }) => ({ type: 'integer', minimum: min, maximum: max }),
  string: ({ max }) => ({ type: 'string', maxLength: max }),
  choice: ({ values }) => ({ enum: values }),
  list: ({ of, max }) => ({ type: 'array', items: KINDS[of.kind](of), maxItems: max }),
  map: ({ name }) => reference(name),
};

function objectOf(fields, fixed = {}) {
  const property = ({ type, optional, doc }) => {
    const value = KINDS[type.kind](type);
    return { description: doc, ...(optional ? { anyOf: [value, { type: 'null' }] } : value) };
  };
  return {
    type: 'object',
    properties: { ...fixed, ...mapValues(fields, property) },
    required: [...Object.keys(fixed), ...Object.keys(fields).filter((name) => !fields[name].optional)],
  };
}

const union = (messages) => ({
  oneOf: Object.entries(messages).map(([type, { doc, fields }]) => ({
    title: type,
    description: doc,
    ...objectOf(fields, { type: { const: type } }),
  })),
});

export const schema = () => ({
  $schema: 'https://json-schema.org/draft/2020-12/schema',
  title: `Control messages of the Portwarden link protocol, version ${protocol.PROTOCOL_VERSION}`,
  description: 'Each is the MessagePack body of a control frame. Unknown keys are allowed, and ignored.',
  anyOf: [reference('ChildMessage'), reference('HostMessage')],
  $defs: {
    ChildMessage: union(protocol.CHILD_MESSAGES),
    HostMessage: union(protocol.HOST_MESSAGES),
    ...mapValues(Object.fromEntries(sharedMaps), (fields) => objectOf(fields)),
  },
});

export const tables = () => ({
  version: protocol.PROTOCOL_VERSION,
  frameKinds: protocol.FrameKind,
  features: protocol.FEATURES,
  states: protocol.STATE_TABLES,
  errors: mapValues(protocol.ERRORS, ([name, type, meaning]) => ({ name, type, meaning })),
  reasons: protocol.BYE_REASONS,
});
