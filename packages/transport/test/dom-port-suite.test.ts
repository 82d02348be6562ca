import { mozFace } from '../../testing/suite/gecko-face.js';
import { socketSuite } from '../../testing/suite/index.js';
import { domPorts } from './channels.js';

socketSuite('over a DOM MessagePort', mozFace, domPorts);
