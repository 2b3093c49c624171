<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="truck" guid="{7c1f0b52-6a0e-4c57-9d43-3f5a2e8b1c90}"
    description="A 32 t truck with gear shifts, air brakes and drag">
  <CoSimulation modelIdentifier="truck" canHandleVariableCommunicationStepSize="true"
      canNotUseMemoryManagementFunctions="true"/>
  <UnitDefinitions>
    <Unit name="m/s2"><BaseUnit m="1" s="-2"/></Unit>
    <Unit name="km/h"><BaseUnit m="1" s="-1" factor="0.2777777777777778"/></Unit>
    <Unit name="%"><BaseUnit factor="0.01"/></Unit>
    <Unit name="bar"><BaseUnit kg="1" m="-1" s="-2" factor="100000"/></Unit>
  </UnitDefinitions>
  <ModelVariables>
    <ScalarVariable name="accel_request" valueReference="0" causality="input"><Real unit="m/s2" start="0"/></ScalarVariable>
    <ScalarVariable name="grade" valueReference="1" causality="input"><Real unit="%" start="0"/></ScalarVariable>
    <ScalarVariable name="speed" valueReference="2" causality="output" initial="exact"><Real unit="km/h" start="0"/></ScalarVariable>
    <ScalarVariable name="accel" valueReference="3" causality="output" initial="exact"><Real unit="m/s2" start="0"/></ScalarVariable>
    <ScalarVariable name="gear" valueReference="4" causality="output" initial="exact"><Real start="1"/></ScalarVariable>
    <ScalarVariable name="brake_pressure" valueReference="5" causality="output" initial="exact"><Real unit="bar" start="0"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="3"/><Unknown index="4"/><Unknown index="5"/><Unknown index="6"/></Outputs>
  </ModelStructure>
</fmiModelDescription>
