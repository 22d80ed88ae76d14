<!-- `vigia sim` plays this device, and `vigia run` in a second terminal reads it. Then put in your own. -->
<plant name="Pump house" version="1" scan="500ms"
       xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="../.vigia/plant.xsd">
  <logs path="../logs" keep="7d"/>

  <links>
    <modbus name="plc" host="127.0.0.1:5020" address="1"/>
    <!-- On RS-485: <modbus name="plc" port="/dev/ttyUSB0" baudrate="9600" parity="N" address="1"/> -->
  </links>

  <!-- Addresses count from 0. A generator is used only by a simulation. -->
  <tags history="true">
    <tag name="level" description="Level" link="plc" input="0" factor="0.1" unit="%" min="0" max="100">
      <generator shape="sine" min="15" max="85" period="60s"/>
    </tag>
    <tag name="pressure" description="Pressure" link="plc" input="2" type="f32" order="ABCD" unit="bar" min="0" max="10" decimals="1">
      <generator shape="triangle" min="3" max="5" period="20s"/>
    </tag>
    <tag name="speed" description="Speed" link="plc" holding="0" unit="rpm" min="0" max="1500" writable="true">
      <generator shape="sequence" values="900"/>
    </tag>
    <tag name="pump" description="Pump" link="plc" coil="0" writable="true">
      <generator shape="sequence" values="true"/>
    </tag>
    <!-- More of them, from a spreadsheet: <include file="tags.csv" link="plc"/> -->
  </tags>

  <alarms>
    <alarm name="low" tags="level" type="min" value="20" deadband="2" message="The level is low"
           on-raise="../scripts/stop-pump.rhai"/>
  </alarms>

  <screens fit="800x480">
    <screen name="Overview" file="../ui/overview.slint"/>
  </screens>
</plant>
