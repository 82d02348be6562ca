// Whatever a test sets up registers its undoing here, leak checks included. They run last first, after each test.
const steps = [];

export function onCleanup(step) {
  steps.push(step);
}

afterEach(async () => {
  const errors = [];
  while (steps.length > 0) {
    try {
      await steps.pop()();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
});
