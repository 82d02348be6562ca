// As much of JSON Schema as messages.schema.json uses. A keyword that it does not know is an error, never a pass.
const isObject = (value) => Object.prototype.toString.call(value) === '[object Object]';

const TYPES = {
  null: (value) => value === null,
  boolean: (value) => typeof value === 'boolean',
  string: (value) => typeof value === 'string',
  integer: Number.isInteger,
  array: Array.isArray,
  object: isObject,
};

const NOTES = ['title', 'description'];

/** Returns a test of whether a value is one of `schema.$defs[name]`. */
function validator(schema, name) {
  const keywords = {
    $ref: (path, value) => fits(schema.$defs[path.replace('#/$defs/', '')], value),
    type: (type, value) => TYPES[type](value),
    const: (only, value) => value === only,
    enum: (all, value) => all.includes(value),
    anyOf: (all, value) => all.some((one) => fits(one, value)),
    oneOf: (all, value) => all.filter((one) => fits(one, value)).length === 1,
    minimum: (least, value) => value >= least,
    maximum: (most, value) => value <= most,
    maxLength: (most, value) => [...value].length <= most,
    maxItems: (most, value) => value.length <= most,
    items: (item, value) => value.every((one) => fits(item, one)),
    required: (keys, value) => keys.every((key) => key in value),
    properties: (all, value) => Object.entries(all).every(([key, one]) => !(key in value) || fits(one, value[key])),
  };
  // `type` comes before the keywords that rely on it.
  const fits = (rule, value) =>
    Object.entries(rule).every(([word, argument]) => NOTES.includes(word) || keywords[word](argument, value));
  return (value) => fits(schema.$defs[name], value);
}

module.exports = { validator };
