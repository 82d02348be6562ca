import { mozFace } from '../../testing/suite/gecko-face.js';
import { socketSuite } from '../../testing/suite/index.js';
import { electronPorts } from './channels.js';

socketSuite("over Electron's MessagePortMain", mozFace, electronPorts);
